# Example Prometheus alert rules for K2Fast, for a scrape job named k2fast. Fit the thresholds to your own load.
groups:
  - name: k2fast
    rules:
      - alert: K2FastNodeDown
        expr: up{job="k2fast"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives no metrics: it is down, starting or stalled"

      - alert: K2FastShardsUnowned
        expr: max by (job) (k2fast_unowned_shards) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} shards have no owner, so their keys are unavailable"

      - alert: K2FastClockUnavailable
        expr: k2fast_timestamps_available == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} issues no timestamps: `k2fast status` says why"

      - alert: K2FastOraclesDisagree
        expr: increase(k2fast_clock_alarms_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The oracles of {{ $labels.instance }} disagree, so one of them has the wrong time"

      - alert: K2FastOracleFailing
        expr: k2fast_oracle_state{state=~"unreachable|silent|unfit"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Oracle {{ $labels.oracle }} is {{ $labels.state }}"

      - alert: K2FastDiskFull
        expr: k2fast_shard_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: "The log of shard {{ $labels.shard }} on {{ $labels.instance }} cannot grow"

      - alert: K2FastMemoryNearlyFull
        expr: k2fast_memory_used_bytes / k2fast_memory_limit_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its memory limit"

      - alert: K2FastLoopStalled
        expr: increase(k2fast_loop_stalls_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A loop of {{ $labels.instance }} stood still for a second or more"

      - alert: K2FastCommitsSlow
        expr: histogram_quantile(0.99, rate(k2fast_commit_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One commit in a hundred takes over half a second on {{ $labels.instance }}"

      - alert: K2FastManyConflicts
        expr: sum without (core) (rate(k2fast_conflicts_total[5m])) / rate(k2fast_transactions_total[5m]) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Transactions often conflict on {{ $labels.instance }}: `k2fast status` lists the keys"

      - alert: K2FastTransactionsFailing
        expr: rate(k2fast_errors_total{code=~"unavailable|overloaded|outcome_unknown|full"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Transactions fail with {{ $labels.code }} on {{ $labels.instance }}"

      - alert: K2FastReplicaBehind
        expr: k2fast_replica_lag_seconds > 5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The replica of shard {{ $labels.shard }} on {{ $labels.instance }} is over 5 s behind"

      - alert: K2FastSnapshotHeld
        expr: k2fast_oldest_transaction_age_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: "A snapshot has been open for an hour on {{ $labels.instance }}, and keeps old versions in memory"
