# For the demo, the compose setup and the tests. Never for real users: anyone who reaches the proxy can register.

enable_registration: true
enable_registration_without_verification: true
rc_registration: { per_second: 1000, burst_count: 1000 }
report_stats: false

# Try a peer again soon after it was stopped. The default is ten minutes.
federation:
  destination_min_retry_interval: 1s
  destination_max_retry_interval: 2s
  max_long_retry_delay: 2s
