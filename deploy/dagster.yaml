# Dagster's settings under docker-compose.yml.
telemetry:
  enabled: false
nux:
  enabled: false
storage:
  postgres:
    postgres_db:
      hostname: { env: DAGSTER_PG_HOST }
      port: { env: DAGSTER_PG_PORT }
      username: dagster
      password: { env: DAGSTER_PG_PASSWORD }
      db_name: dagster
      scheme: postgresql+psycopg2  # SQLAlchemy would choose psycopg 3, with which Dagster fails
# Runs print to their container's log. Their events are in PostgreSQL.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
concurrency:
  runs:
    max_concurrent_runs: 2
    tag_concurrency_limits:
      - key: subs/writer
        limit: 1
run_monitoring:
  enabled: true
retention:
  sensor:
    purge_after_days: 7
