"""The forms of a batch of channels, one to a file."""

from .cascaded import CascadedChannels, summed_paths
from .factored import Channels
from .form import ChannelForm, as_link, as_noise, as_user_antennas, assembled, check_channels, check_one_antenna
from .form import frozen, only, precoded, squared, row_energy

FORMS: dict[str, type[ChannelForm]] = {form.__name__: form for form in (Channels, CascadedChannels)}
