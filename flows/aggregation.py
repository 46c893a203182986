"""`xva aggregate`: the stages after MtM, on a cube from another system."""

from dataclasses import dataclass

import tasks
from flows.request import Request
from flows.xva import Cubes, adjust
from tasks import aggregate as cube
from tasks.runtime.job import Job
from xvalib.inputs.cube.settings import read_cube_settings
from xvalib.results import Results
from xvalib.settings import Settings


def aggregate(job: Job) -> Results:
    with job.running() as job:
        inputs = cube.inputs(job)
        values = cube.mtm(job, inputs)  # which holds the paths too
        netted = cube.on_cube(job, values)
        cubes = Cubes(values, values, tasks.im(netted, inputs, values, values))
        return tasks.report(job, inputs, values, cubes.margins, *adjust(netted, inputs, cubes), kind=cube.REPORT)


@dataclass(frozen=True)
class AggregationRequest(Request[Results]):
    FORM = "aggregation"

    def settings(self, check_tables: bool) -> Settings:
        return read_cube_settings(self.run_file, self.overrides, self.as_of)

    def run(self, job: Job) -> Results:
        return aggregate(job)
