"""Arrays, their beams, and the channels between them.

May import the modules at the top of `model`.
"""

from model.channel.clustered import ClusteredChannel, coupling, summed_rays

__all__ = ["ClusteredChannel", "coupling", "summed_rays"]  # released under this path
