"""The studies, by name. The ovarian study is built from a file, by `validation.studies.ovarian.build`."""

from validation.studies import dags, selection, stability, theorem, trust

SIMULATED = {
    study.name: study
    for study in (
        selection.STUDY,
        stability.STUDY,
        dags.STUDY,
        theorem.CONSISTENCY,
        theorem.SHARING,
        trust.STUDY,
    )
}
