"""Other libraries' forecasters, with harlearn's contract."""

from harlearn.models.external._estimators import External, Pretrained

__all__ = ["External", "Pretrained"]
