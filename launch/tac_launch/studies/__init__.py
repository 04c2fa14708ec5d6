"""Many runs as one experiment: policies × seeds, perhaps across the values of one setting.

`plan` checks the request, `gather` has a backend play the runs that the `folder` lacks, and
`results` and `figures` present them. `reproduction` is the paper's evaluation, made of studies.
"""
