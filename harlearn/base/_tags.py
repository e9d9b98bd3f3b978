"""What an estimator says of itself, so that tools and shared tests need not know it by name."""

from dataclasses import dataclass, field

from sklearn.utils import Tags


@dataclass(slots=True, kw_only=True)
class _TestTags:
    """What the shared tests should expect of a model. Nothing in the library acts on these."""

    #: It fits series that are all constant, with a warning.
    allows_constant: bool = False
    #: It fits a constant series with what it learns from the others.
    fits_constant_among_others: bool = False
    #: Its lags or members depend on the data.
    chooses_form: bool = False
    #: Its point forecast is the mean of its paths.
    point_is_mean: bool = True
    #: Its predictions allow for the error in filled-in values.
    widens_after_gaps: bool = True
    #: Its log-likelihood is the sum of the training rows' scores.
    loglik_is_score: bool = True


@dataclass(slots=True)
class SeriesTags(_TestTags):
    """A model changes these in ``__sklearn_tags__``, as ``tags.series_tags``.

    Attributes
    ----------
    takes_covariates : bool
        It, or a part of it, can read columns besides its series.
    models_counts : bool
        On counts, its quantiles and paths are whole numbers.
    learns_across_series : bool
        A series' forecast depends on the other columns, so they cannot be fitted apart.
    needs_sites : bool
        Its columns are the sites of a map, so it cannot take any other number of them.
    fits_many_at_once : bool
        It is least squares on each series alone, so many series cost little more than one.
    allows_any_series : bool
        It copes with blank and very short series, where other models refuse them.
    is_random_walk : bool
        It is not stationary by design.
    has_criteria : bool
        It has ``aic_``, ``bic_`` and standard errors.
    aggregate : int
        Each row's forecast is of the mean of this many rows, from it on.
    is_pretrained : bool
        Its fit learns nothing, and forecasts from many origins are quicker together.
    """

    takes_covariates: bool = False
    models_counts: bool = False
    learns_across_series: bool = False
    needs_sites: bool = False
    fits_many_at_once: bool = False
    allows_any_series: bool = False
    is_random_walk: bool = False
    has_criteria: bool = True
    aggregate: int = 1
    is_pretrained: bool = False


@dataclass(slots=True)
class HarlearnTags(Tags):
    series_tags: SeriesTags = field(default_factory=SeriesTags)

    @classmethod
    def extending(cls, tags: Tags) -> "HarlearnTags":
        return cls(**{name: getattr(tags, name) for name in tags.__dataclass_fields__})
