# For a site that runs flows through a Prefect work pool, in place of `gmxb serve`:
#   prefect work-pool create gmxb --type process
#   prefect deploy --all --prefect-file deploy/prefect.yaml
#   prefect worker start --pool gmxb
# The worker needs gmxb installed, and the GMXB_ settings in its environment.
name: gmxb

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "."   # nothing is pulled: the code is the installed package

deployments:
  - name: gmxb
    entrypoint: flows.nightly.nightly
    work_pool: &pool {name: gmxb}
    concurrency_limit: 1
    schedules:
      - {cron: "0 22 * * 1-5", timezone: UTC}   # keep the zone the same as GMXB_TIMEZONE
  - {name: gmxb, entrypoint: flows.nightly.backfill, work_pool: *pool}
  - {name: gmxb, entrypoint: flows.on_demand.revalue_book, work_pool: *pool}
  - {name: gmxb, entrypoint: flows.on_demand.what_if, work_pool: *pool}
  - {name: gmxb, entrypoint: flows.on_demand.price_contract, work_pool: *pool}
