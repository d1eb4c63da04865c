# Alert rules for proxies and the registration service. They expect a scrape job named tim-proxy:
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
          description: Renew the listener's certificate or the forward CA. The list's signer is gematik's to renew.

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
