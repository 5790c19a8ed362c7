# For a site that runs flows through a Prefect work pool, in place of `gmxb serve`:
#   prefect work-pool create gmxb --type process --base-job-template deploy/work-pool.json
#   prefect deploy --all --prefect-file deploy/prefect.yaml
#   GMXB_RESULTS=/srv/results prefect worker start --pool gmxb
# The worker needs gmxb installed, and the GMXB_ settings in its environment. Each run starts in a temporary folder,
# so their paths must be absolute. That template has no job variables, by which a run could change the settings.
name: gmxb

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "."   # nothing is pulled: the code is the installed package

deployments:
  - name: gmxb
    entrypoint: flows.nightly.nightly
    work_pool: &pool {name: gmxb}
    concurrency_limit: null   # nights take turns by themselves; a slot would stay taken after a crash
    schedules:
      - {cron: "0 22 * * 1-5", timezone: UTC}   # keep the zone the same as GMXB_TIMEZONE
  - {name: gmxb, entrypoint: flows.nightly.backfill, work_pool: *pool}
  - {name: gmxb, entrypoint: flows.on_demand.revalue_book, work_pool: *pool}
  - {name: gmxb, entrypoint: flows.on_demand.what_if, work_pool: *pool}
  - {name: gmxb, entrypoint: flows.on_demand.price_contract, work_pool: *pool}
