# Prometheus alert rules for a team that runs as a service. They expect a scrape job named `tac`.
# Under the agents' clock figures arrive once a minute, so each window is several minutes long.
groups:
  - name: tac
    rules:
      - alert: TacCounterDown
        expr: up{job="tac"} == 0 or absent(up{job="tac"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The counter cannot be scraped, so no other alert can fire. The team may still work.

      - alert: TacRoundsStalled
        expr: tac_ready == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Rounds are not advancing. Look at the live page and at the service's log.

      - alert: TacServiceSilent
        expr: tac_run_state{state="silent"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The service does not report to the counter. Nothing is being recorded there.

      - alert: TacAgentMissing
        expr: tac_agent_playing == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Agent {{ $labels.agent }} is not in play.

      - alert: TacMemberFaulty
        expr: tac_member_status{status=~"broken|distrusted"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Agent {{ $labels.agent }} is {{ $labels.status }}. The live page has the evidence.

      # A job that returns False is how the team learns, so only errors and timeouts count here.
      - alert: TacJobErrors
        expr: >-
          sum without (result) (rate(tac_jobs_total{result=~"raised|timed_out"}[10m]))
          / sum without (result) (rate(tac_jobs_total[10m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the jobs on {{ $labels.name }} raise an error or time out.
