"""The forced, damped oscillator: its solver, its closed form and the problems built on them."""
