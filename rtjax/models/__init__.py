"""One file or folder a model. `base.Model` says what each provides, and `rtjax.options.catalogue` lists them."""

import pkgutil

from rtjax.models.base import Model
from rtjax.options.catalogue import MODELS
from rtjax.options.settings import Settings


def model_for(settings: Settings) -> Model:
    """The model that the settings name. It raises `InputError` if it cannot take the other settings."""
    model: Model = pkgutil.resolve_name(MODELS[settings.model])(settings)
    model.check()
    return model
