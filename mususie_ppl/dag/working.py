"""Put a graph problem on its working data."""

from typing import Any
from weakref import WeakKeyDictionary

from mususie_ppl.dag.hidden import with_hidden_factors
from mususie_ppl.dag.network import Network
from mususie_ppl.data.adjusting.networks import Working, working_rows
from mususie_ppl.data.tasks import Tasks

_known: WeakKeyDictionary[Tasks, dict[Any, Working]] = WeakKeyDictionary()


def adjusted(network: Network, drawn: bool = False) -> Network:
    """Return the problem on data for which the paper's model is true.

    They depend only on the data, the interventions and whether the prior fixes the noise, so that all engines
    get the same. Latent data are `drawn` by the graph sampler, and summarised for any other engine.
    """
    data, is_free = network.data, not network.prior.states("noise_variance")
    if not data.adjust or data.source is not None:
        return network
    known, key = _known.setdefault(data, {}), (is_free, network.regressed.tobytes())
    if key not in known:
        working = working_rows(data, is_free)
        known[key] = with_hidden_factors(network, working) if is_free else working
    return network.on(known[key], drawn) if known[key].applied else network
