"""The two routes by which a model is fitted."""

import functools

import numpy as np


def recorded(model):
    return model


def called(model):
    """The same model, which cannot be recorded because it asks for x as an array."""

    @functools.wraps(model)
    def wrapped(x, *params):
        return model(np.asarray(x), *params)

    return wrapped


ROUTES = [recorded, called]
