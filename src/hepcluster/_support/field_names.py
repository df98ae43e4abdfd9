"""The names in events, which readers, physics and fits share without importing each other."""

COUPLINGS = ("delta_g1z", "delta_kappa_gamma", "lambda_gamma")
GENERAL_COUPLINGS = (
    *("delta_g1_gamma", "delta_g1z", "delta_kappa_gamma", "delta_kappa_z"),
    *("lambda_gamma", "lambda_z", "g4_gamma", "g4_z", "g5_gamma", "g5_z"),
    *("kappa_tilde_gamma", "kappa_tilde_z", "lambda_tilde_gamma", "lambda_tilde_z"),
)
BEYOND_LEP = tuple(name for name in GENERAL_COUPLINGS if name not in COUPLINGS)
VERTICES = ("lep", "general")
DIAGRAMS = ("all", "cc03")

MEASURED = ("lepton", "jet1", "jet2")
TRUTH = ("true_lepton", "true_neutrino", "true_quark", "true_antiquark")
GENERATED_AT = tuple(f"gen_{name}" for name in COUPLINGS)
# Any of these marks a point of the general vertex, without LEP's constraints.
GENERATED_BEYOND_LEP = tuple(f"gen_{name}" for name in BEYOND_LEP)
# The beams that events stand for, and those that they were generated with.
# `polarisation.field_for` says what an absent one means.
POLARISATION = ("polarisation_electron", "polarisation_positron")
GENERATED_POLARISATION = tuple(f"gen_{name}" for name in POLARISATION)
RECORDS = ("reco_coefficients", "true_coefficients", "weight_coefficients")
# Computed together with the coefficient records, and stale whenever they are.
ANGLES = ("cos_theta_w", "cos_theta_l")
SEAL = "attached_to"
# True where the records are of the general vertex, and absent for LEP's.
GENERAL_VERTEX = "general_vertex"
# For each beam, P d/dP of a polarised signal's weight_coefficients, over their constant term.
SLOPES = ("electron_beam_slopes", "positron_beam_slopes")
BESIDE_RECORDS = ("kinematic_fit_ok", *ANGLES, "reco_settings", SEAL)
ATTACHED = (*RECORDS, *BESIDE_RECORDS, GENERAL_VERTEX, *SLOPES)

# The key of `attrs` that lists the files which events were read from.
FILES_ATTRIBUTE = "hepcluster_files"
