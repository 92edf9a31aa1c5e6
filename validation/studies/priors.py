"""The form in which the paper writes its priors for two tasks."""

from typing import NamedTuple


class TwoTaskPrior(NamedTuple):
    """An effect is in one given task with probability p^-private (or half that), in both p^-shared."""

    private: float
    shared: float
    halved: bool = False

    def probabilities(self, variables: int) -> list[float]:
        return [variables**-self.private / (2 if self.halved else 1), variables**-self.shared]

    def __str__(self) -> str:
        return f"p^-{self.private:g}{' / 2' if self.halved else ''} and p^-{self.shared:g}"
