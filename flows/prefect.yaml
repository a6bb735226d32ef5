# Deployments for a work pool. The worker needs omicsmed installed, and must see these paths.
# Change the paths, then run `prefect deploy --all` in this folder.
name: omicsmed

# The flows come from the installed package, so there is no code to pull.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /srv/omicsmed

definitions:
  pool: &pool
    name: omicsmed
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        # Keeps Python from importing what lies in the working directory.
        PYTHONSAFEPATH: "1"
  # A run that is due while another is going is dropped, so missed times never pile up.
  one_at_a_time: &one_at_a_time
    limit: 1
    collision_strategy: CANCEL_NEW

deployments:
  - name: studies
    entrypoint: omicsmed.flows.batch_flow
    parameters:
      folder: /srv/omicsmed/studies
      out: /srv/omicsmed/results
      cache_dir: /srv/omicsmed/cache
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit: *one_at_a_time
    work_pool: *pool

  # With no schedule, this one is started from the UI or with `prefect deployment run`.
  - name: tcga-lung
    entrypoint: omicsmed.flows.study_flow
    parameters:
      study: tcga-lung
      out: /srv/omicsmed/results/tcga-lung
      cache_dir: /srv/omicsmed/cache
    concurrency_limit: *one_at_a_time
    work_pool: *pool
