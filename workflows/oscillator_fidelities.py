"""Multifidelity Monte Carlo on the oscillator: a surrogate, simpler physics, fewer inputs."""

import mcdist as mc

study = mc.Study(mc.models.oscillator_fidelities(), budget=[200, 800, 3200], seeds=16)
