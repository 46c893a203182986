# The deployments of an installed engine. `xva serve` deploys them on a server of its own. For another server,
# docs/nightly.md says how to start a worker, and then:
#
#   export XVA_RUN_FILE=/data/xva/run.toml XVA_OUT_ROOT=/data/xva/results
#   prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml

name: xva

# The worker imports the installed package, so there is no code to fetch.
pull: []

definitions:
  pool: &pool
    name: xva
  timezone: &timezone UTC
  nights: &nights
    run_file: &run_file "{{ $XVA_RUN_FILE }}"
    out_root: "{{ $XVA_OUT_ROOT }}"

deployments:
  - name: nightly
    description: The end-of-day run, on weekdays, as of the date for which it was scheduled.
    entrypoint: flows.recorded.nightly
    parameters: {<<: *nights, timezone: *timezone}
    schedules: [{cron: "0 22 * * 1-5", timezone: *timezone}]
    work_pool: *pool

  - name: risk
    description: The end-of-day sensitivities, an hour after the nightly run.
    entrypoint: flows.recorded.nightly_risk
    parameters: {<<: *nights, timezone: *timezone}
    schedules: [{cron: "0 23 * * 1-5", timezone: *timezone}]
    work_pool: *pool

  - name: backfill
    description: The end-of-day run for each weekday of a past period.
    entrypoint: flows.recorded.backfill
    parameters: *nights
    work_pool: *pool

  - name: rerun
    description: An end-of-day run again, from one stage on.
    entrypoint: flows.recorded.stage_rerun
    parameters: *nights
    work_pool: *pool

  - name: compare
    description: Error against time, for each layer's methods and path counts.
    entrypoint: flows.recorded.comparison
    parameters: {run_file: *run_file, out: "{{ $XVA_OUT_ROOT }}/compare"}
    work_pool: *pool

  - name: whatif
    description: What adding or removing trades does to every metric, and their transfer price.
    entrypoint: flows.recorded_changes.whatif
    parameters: {run_file: *run_file, out: "{{ $XVA_OUT_ROOT }}/whatif"}
    work_pool: *pool

  - name: stress
    description: Every adjustment under each of some stress scenarios.
    entrypoint: flows.recorded_changes.stress
    parameters: {run_file: *run_file, out: "{{ $XVA_OUT_ROOT }}/stress"}
    work_pool: *pool

  - name: compress
    description: New trades at par that lower what a netting set costs.
    entrypoint: flows.recorded_changes.compression
    parameters: {run_file: *run_file, out: "{{ $XVA_OUT_ROOT }}/compress"}
    work_pool: *pool

  - name: explain
    description: The move between two runs, each a run file or a results folder, cause by cause.
    entrypoint: flows.recorded_audits.explanation
    parameters: {new: *run_file, out: "{{ $XVA_OUT_ROOT }}/explain"}
    work_pool: *pool

  - name: verify
    description: A results folder against its digests, and against the same run from an empty store.
    entrypoint: flows.recorded_audits.verification
    parameters: {}
    work_pool: *pool

  - name: simm
    description: Initial margin from a CRIF, by SIMM with your own calibration, and by the schedule.
    entrypoint: flows.recorded_margins.simm
    parameters: {out: "{{ $XVA_OUT_ROOT }}/simm"}
    work_pool: *pool
