"""Multifidelity Monte Carlo on the oscillator: a surrogate, simpler physics, fewer inputs."""

import mcdist as mc

study = mc.Study(mc.models.oscillator_fidelities(), budget=[50, 100, 200], seeds=16)
