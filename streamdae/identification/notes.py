"""Plain sentences on what was found in the data, and on what would help."""

from collections.abc import Iterable, Sequence

import numpy as np

from streamdae.identification.screening import Screening
from streamdae.identification.stages import Attempt, Doubt

_MOST_NAMED = 20

_REMEDY = (
    "Unmeasured disturbances, slow inputs, filtered or correlated noise and nonlinearity all do this. "
    "More rows, livelier inputs, a longer sampling period or a tag for the disturbance would help."
)


def listed(names: Sequence[str], tags: Iterable[int]) -> str:
    chosen = [names[tag] for tag in tags]
    more = f" and {len(chosen) - _MOST_NAMED} more" if len(chosen) > _MOST_NAMED else ""
    return ", ".join(chosen[:_MOST_NAMED]) + more


def about(names: Sequence[str], tags: Iterable[int], sentence: str) -> list[str]:
    """The sentence with the tags in place of `{}`, if there are any."""
    return [sentence.format(text)] if (text := listed(names, tags)) else []


def on_rows(screening: Screening) -> list[str]:
    names, used = screening.names, screening.tags

    def counted(counts: Sequence[int], sentence: str) -> list[str]:
        labels = [f"{name} ({count:,})" for name, count in zip(names, counts, strict=True)]
        return about(labels, [tag for tag in used if counts[tag]], sentence)

    return [
        *about(names, sorted(set(range(len(names))) - set(used)), "Left out for having too many gaps: {}."),
        *counted(screening.missing_counts, "Values are missing in {}. No relation is fitted across a gap."),
        *counted(screening.outlier_counts, "Isolated outliers were ignored in {}."),
        *counted(
            screening.filled_counts,
            "Gaps left too few complete rows, so short ones were interpolated in {}. That blurs the dynamics.",
        ),
        *about(
            names,
            screening.held,
            "Held between samples, so the noise is not white: {}. A period as long as the slowest tag's would help.",
        ),
        *about(
            names,
            screening.quantised,
            "Quantised in coarse steps, which count as noise: {}. Recording more digits would help.",
        ),
    ]


def on_doubt(attempt: Attempt, names: Sequence[str]) -> str:
    """`names` are those of the tags that the stages used."""
    if attempt.fit is None:
        return f"The tags are related, but no constraint holds at the level of white sensor noise. {_REMEDY}"
    if attempt.doubt is Doubt.LOOSE_TAGS:
        loose = listed(names, np.flatnonzero(~attempt.fit.takes_part()))
        return (
            f"These tags move with the others, but are in no constraint that holds at noise level: {loose}. "
            f"So the dynamics are not settled. {_REMEDY}"
        )
    if attempt.doubt is Doubt.NO_GAP:
        return f"The weakest signals fade into the noise with no clear gap, so the dynamics are not settled. {_REMEDY}"
    if attempt.doubt is Doubt.OFF_THE_LINE:
        counts = ", ".join(str(spectrum.n_constraints) for spectrum in attempt.spectra)
        return (
            f"The numbers of constraints at stacking lengths 1 to {len(attempt.spectra)} ({counts}) do not grow "
            f"as a linear plant's do, so the dynamics are not settled. A high order needs more lags. {_REMEDY}"
        )
    return (
        "There are too few constraints to tell each tag's noise from the others', so the noise variances are "
        "not identifiable. More tags that measure the same quantities would help."
    )
