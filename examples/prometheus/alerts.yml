# Alert rules for proxies, the registration service and the push gateway. They expect a scrape job named tim-proxy:
#
#   rule_files: [alerts.yml]
#   scrape_configs:
#     - job_name: tim-proxy
#       static_configs:
#         - targets: ["127.0.0.1:9464"]

groups:
  - name: tim-proxy
    rules:
      - alert: TimProxyDown
        expr: up{job="tim-proxy"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: Read its log, and run `tim-proxy doctor` with its settings.

      - alert: TimProxyFederationStopped
        expr: tim_proxy_federation_list_usable == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no current federation list"
          description: Federation has stopped both ways, and local chat goes on. `tim-proxy doctor` names the cause.

      - alert: TimProxyListAging
        # A proxy behind a registration service notices a directory outage only by this.
        expr: tim_proxy_federation_list_age_seconds > 6 * 3600
        labels: { severity: warning }
        annotations:
          summary: "The federation list of {{ $labels.instance }} is {{ $value | humanizeDuration }} old"
          description: Federation stops at list-max-age, which is 72 hours by default.

      - alert: TimProxyListSourceUnhealthy
        expr: tim_proxy_directory_healthy == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot refresh the federation list"
          description: The last good list stays in force. The log says whether the source is down or its list refused.

      - alert: TimProxyOcspFailing
        expr: increase(tim_proxy_ocsp_failures_total[3h]) > 2
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} gets no valid OCSP answer"
          description: A revocation of the list's signer would go unnoticed. Check ocsp-url.

      - alert: TimProxyCertificateExpiring
        expr: tim_proxy_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.certificate }} certificate of {{ $labels.instance }} expires within 14 days"
          description: The list's signer is gematik's to renew, and the others are yours.

      - alert: TimProxyHomeserverUnreachable
        expr: rate(tim_proxy_upstream_failures_total{upstream="homeserver"}[2m]) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The homeserver behind {{ $labels.instance }} leaves requests unanswered"
          description: Clients and peers get a 502.

      - alert: TimProxyServerErrors
        expr: |
          sum by (instance) (rate(tim_proxy_requests_total{traffic!="outbound", status="5xx"}[5m]))
            / sum by (instance) (rate(tim_proxy_requests_total{traffic!="outbound"}[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to {{ $labels.instance }} fail"
          description: Look at the homeserver, the database and the directory.

      - alert: TimProxySlowAnswers
        expr: |
          histogram_quantile(0.95,
            sum by (instance, le) (rate(tim_proxy_request_duration_seconds_bucket{traffic="client"}[5m]))) > 5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Clients of {{ $labels.instance }} wait more than 5 s"
          description: This leaves out /sync and media, and includes the homeserver's time.

      - alert: TimProxyDatabaseErrors
        expr: increase(tim_proxy_database_errors_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The database of {{ $labels.instance }} fails"
          description: Contacts and inbound invites get a 503. Check the disk, or PostgreSQL.

      - alert: TimProxyConnectionLimit
        expr: increase(tim_proxy_connections_refused_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} turns connections away"
          description: Raise max-connections and the open-file limit, or add a replica.

      - alert: TimProxyRefusalsRising
        expr: rate(tim_proxy_refusals_total{rule!="known-path"}[15m]) > 1
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} refuses many requests by the rule {{ $labels.rule }}"
          description: "`tim-proxy rules` says what the rule asks for."

      - alert: TimProxyInactiveDomains
        expr: tim_proxy_inactive_domains > 0
        labels: { severity: warning }
        annotations:
          summary: "The organisations of {{ $value }} domains are inactive"
          description: They are removed after 30 days. `tim-proxy domain check` lists them.

      - alert: TimProxyAdminTokenRefused
        expr: increase(tim_proxy_admin_token_failures_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The homeserver refuses the admin token of {{ $labels.instance }}"
          description: Invites under pro and epa, the Org-Admin and the jobs fail. Put a new token into its file.

      - alert: TimProxySweepFailing
        expr: increase(tim_proxy_sweep_failures_total[25h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The sweep of {{ $labels.instance }} has missed rooms"
          description: "`tim-proxy doctor` names the settings of the homeserver under which it cannot work."

      - alert: TimProxyRetentionFailing
        expr: increase(tim_proxy_retention_failures_total[25h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps rooms or files that it could not judge or delete"
          description: The log has the cause. The next run tries again.

      - alert: TimProxyOpsDataOverdue
        expr: tim_proxy_ops_data_overdue_seconds > 600 or tim_proxy_ops_data_spool_age_seconds > 600
        labels: { severity: critical }
        annotations:
          summary: "Operating data of {{ $labels.instance }} is {{ $value | humanizeDuration }} late"
          description: "`tim-proxy ops-data list` shows what is due, and why it failed."

      - alert: TimProxyOpsDataDropped
        expr: increase(tim_proxy_ops_data_dropped_lines_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} loses operating data"
          description: End the outage, or raise ops-data-max-waiting. Tell gematik of the gap.

      - alert: TimProxyLoginTrustExpiring
        expr: tim_proxy_login_trust_expiry_timestamp_seconds - time() < 600
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Insured persons cannot log in at {{ $labels.instance }}, or soon will not"
          description: "`tim-proxy doctor` walks the chain of trust."

      - alert: TimProxyLoginsFailing
        expr: increase(tim_proxy_login_failures_total{step=~"trust|push|redeem|id-token|service"}[15m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "Logins at {{ $labels.instance }} fail in the step {{ $labels.step }}"
          description: The log has the cause.

      - alert: TimProxyOrderFailed
        expr: tim_proxy_orders{state="failed"} > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} orders have failed"
          description: "`tim-proxy order list` says why."

      - alert: TimProxyPushFailing
        expr: rate(tim_proxy_push_wakeups_total{result="failed"}[5m]) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot wake devices through {{ $labels.provider }}"
          description: The log has the provider's answer. Check the app's credentials.
