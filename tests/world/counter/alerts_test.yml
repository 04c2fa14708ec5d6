# For `promtool test rules`. Each rule has a time at which it is quiet, and one at which it fires.
rule_files: [../../../launch/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="tac"}', values: 1x30 0x10}
      - {series: tac_ready, values: 1x4 0 1x4 0x10}
      - {series: 'tac_run_state{state="silent"}', values: 0x9 1x10}
      - {series: 'tac_agent_playing{agent="0"}', values: 1x4 0 0 1x20}
      - {series: 'tac_agent_playing{agent="1"}', values: 1x9 0x20}
      - {series: 'tac_member_status{agent="0",status="ok"}', values: 1x30}
      - {series: 'tac_member_status{agent="2",status="broken"}', values: 0x9 1x20}
      - {series: 'tac_jobs_total{name="lift",result="failed"}', values: 0+60x30}
      - {series: 'tac_jobs_total{name="lift",result="raised"}', values: 0+1x30}
      - {series: 'tac_jobs_total{name="push",result="succeeded"}', values: 0+30x30}
      - {series: 'tac_jobs_total{name="push",result="timed_out"}', values: 0x10 30+30x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
        exp_samples: []
      - expr: count by (alertname, agent, name) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="TacRoundsStalled"}', value: 1}
          - {labels: '{alertname="TacServiceSilent"}', value: 1}
          - {labels: '{alertname="TacAgentMissing",agent="1"}', value: 1}
          - {labels: '{alertname="TacMemberFaulty",agent="2"}', value: 1}
          - {labels: '{alertname="TacJobErrors",name="push"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing",job="tac"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="TacCounterDown"}', value: 1}
