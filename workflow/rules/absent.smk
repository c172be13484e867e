"""Refuse a result that these settings do not give. Without a rule, Snakemake would take an earlier run's file."""


rule absent_result:
    input:
        refuse_absent,
    output:
        plan.folder / "{absent}",
    log:
        plan.folder / "logs/{absent}.log",
    wildcard_constraints:
        absent="|".join(map(re.escape, plan.absent_results())),
