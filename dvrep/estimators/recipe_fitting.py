"""Fitting the vectorizers of a recipe's views on its sample, here or on the cluster."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from dvrep.epd import EPDBatch
from dvrep.errors import DvrepError, check_dimensions
from dvrep.estimators.inputs import as_batch
from dvrep.estimators.view import View, each_view
from dvrep.prepare.base import CloudList
from dvrep.recipes.engine import Route, route_seconds, view_epds

_LEAST_SECONDS = 1.0  # A shorter fit is not worth a graph.
_BYTES_A_SECOND = 20e6  # Of sending the sample to the workers.


def fit_views(views: Mapping[str, View], routes: Sequence[Route], sample: CloudList) -> None:
    for (name, view), (epds, _) in zip(views.items(), view_epds(routes, sample), strict=True):
        each_view({name: view}, partial(_fit_view, epds))


def fit_views_on_cluster(views: Mapping[str, View], routes: Sequence[Route], sample: CloudList) -> None:
    """The same result, from a task for each run of views that share their first step, if that is quicker."""
    from dvrep.cluster.client import current_client
    from dvrep.cluster.compute import compute
    from dvrep.cluster.tasks import share, task

    middle = sorted(sample.clouds, key=len)[len(sample.clouds) // 2]
    seconds = len(sample.clouds) * route_seconds(routes, *middle.shape)
    sending = sum(cloud.nbytes for cloud in sample.clouds) / _BYTES_A_SECOND
    if current_client() is None or seconds < max(_LEAST_SECONDS, 2 * sending):
        return fit_views(views, routes, sample)
    route_of, shared = dict(zip(views, routes, strict=True)), share(sample)
    runs = [[*run] for _, run in itertools.groupby(views, lambda name: route_of[name].steps[:1] or name)]
    works = [partial(_fitted, {n: views[n] for n in run}, [route_of[n] for n in run]) for run in runs]
    for run, found in zip(runs, compute([task("fit", work, shared) for work in works], "fit"), strict=True):
        if isinstance(found, DvrepError):
            raise found
        for name, vectorizer in zip(run, found, strict=True):
            views[name].vectorizer = vectorizer


def _fitted(views: Mapping[str, View], routes: Sequence[Route], sample: CloudList) -> list[Any] | DvrepError:
    """An error is returned, so that the client raises that of the first view, whichever task ends first."""
    try:
        fit_views(views, routes, sample)
    except DvrepError as error:
        return error
    return [view.vectorizer for view in views.values()]


def _fit_view(epds: EPDBatch, view: View) -> None:
    """A view in which no sampled cloud has a bar stays unfitted, and gives no features."""
    wanted = view.vectorizer.homology_dimensions
    epds = as_batch(epds, None if wanted is None else check_dimensions(wanted))
    if any(len(bars.points) for bars in epds.bars.values()):
        view.vectorizer.fit(epds)
    else:
        view.vectorizer.check_parameters()
