"""The forms of a batch of channels, one to a file."""

from ..arguments import inherits_method
from .cascaded import CascadedChannels, summed_paths
from .estimated import EstimatedChannels, apart_from_errors
from .factored import Channels
from .form import ChannelForm, as_link, as_noise, as_user_antennas, assembled, check_channels, check_one_antenna
from .form import for_each_row, for_each_user, frozen, only, path_energy, phi_of, precoded, product, squared
from .form import row_energy

FORMS: dict[str, type[ChannelForm]] = {form.__name__: form for form in (Channels, CascadedChannels)}


def check_built_in(channels: ChannelForm) -> None:
    """The compiled solver reads the links, and calls no method of a subclass."""
    for form in FORMS.values():
        for name in ("effective", "reflected"):
            if isinstance(channels, form) and not inherits_method(channels, form, name):
                raise TypeError(
                    f"{type(channels).__name__} has its own {name}, which the solver would ignore: it knows only the "
                    f"model of {form.__name__}. Write yours as a score for irs_torch.maximize"
                )
