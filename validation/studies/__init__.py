"""The studies, by name. Those on the ovarian data are built from its file."""

from validation.studies import (
    dag_priors,
    dag_tuning,
    dags,
    ovarian,
    ovarian_baselines,
    selection,
    shortfalls,
    stability,
    theorem,
    trust,
)

SIMULATED = {
    study.name: study
    for study in (
        selection.STUDY,
        shortfalls.STUDY,
        stability.STUDY,
        dags.STUDY,
        dag_tuning.STUDY,
        dag_priors.STUDY,
        theorem.CONSISTENCY,
        theorem.SHARING,
        trust.STUDY,
    )
}
FROM_OVARIAN = {"ovarian": ovarian.build, "ovarian_baselines": ovarian_baselines.build}
