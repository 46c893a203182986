# The deployments of an installed engine. docs/operations.md says how to start a server and a worker.
#
#   export XVA_RUN_FILE=/data/xva/run.toml XVA_OUT_ROOT=/data/xva/results
#   prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml

name: xva

# The worker imports the installed package, so there is no code to fetch.
pull: []

deployments:
  - name: nightly
    description: The end-of-day run, on weekdays, as of the date for which it was scheduled.
    entrypoint: flows.recorded.nightly
    parameters:
      run_file: "{{ $XVA_RUN_FILE }}"
      out_root: "{{ $XVA_OUT_ROOT }}"
      timezone: &timezone UTC
    schedules:
      - cron: "0 22 * * 1-5"
        timezone: *timezone
    work_pool:
      name: xva
