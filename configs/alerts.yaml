# Alert rules for Prometheus. List this file under `rule_files`, and scrape the address that
# `reactag serve --admin` names as the job `reactag`.

groups:
  - name: reactag
    rules:
      - alert: ReactagDown
        expr: up{job="reactag"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: ReactagNotReady
        expr: reactag_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The pipeline {{ $labels.pipeline }} is not ready. /readyz says why."

      - alert: ReactagMessageStuck
        expr: reactag_oldest_message_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: "A message in {{ $labels.pipeline }} has waited {{ $value | humanizeDuration }}. The log names the step."

      - alert: ReactagBacklogGrowing
        expr: reactag_backlog > 1000 and deriv(reactag_backlog[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Messages come faster than {{ $labels.pipeline }} takes them, and {{ $value | humanize }} wait."

      # Choose a time that suits the feed. It counts from the start if nothing has been delivered yet.
      - alert: ReactagFeedSilent
        expr: >-
          time() - reactag_last_delivery_timestamp_seconds > 6 * 3600
          and on (instance) time() - process_start_time_seconds{job="reactag"} > 6 * 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} has delivered nothing for six hours."

      - alert: ReactagRefusingMessages
        expr: >-
          sum without (outcome) (rate(reactag_messages_total{outcome!="delivered"}[10m]))
          / sum without (outcome) (rate(reactag_messages_total[10m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} refuses or turns away {{ $value | humanizePercentage }} of its messages."

      - alert: ReactagDeadLetters
        expr: increase(reactag_dead_letters_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.pipeline }} has new dead letters. Mend them, and run `reactag replay`."

      - alert: ReactagRestarting
        expr: increase(reactag_restarts_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} keeps failing."

      - alert: ReactagReloadFailed
        expr: increase(reactag_failed_reloads_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The new version of {{ $labels.pipeline }} is bad, so the old one still runs."

      - alert: ReactagTlsFailures
        expr: increase(reactag_tls_failures_total[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Clients of {{ $labels.pipeline }} fail their TLS handshakes. A certificate may have expired."
