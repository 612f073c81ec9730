"""What people call the columns of calibration, proving and comparison tables."""

_NAMES = {
    "flow": "flow rate, flowrate, volume flow, volume flow rate, volumetric flow, "
    "volumetric flow rate, actual flow, actual flow rate, reference flow, reference flow rate, "
    "reference flowrate, true flow, true flow rate, test flow, Q, Qv, Qa, Qref, Q ref, Q true",
    "mass_flow": "mass flow rate, mass flowrate, true mass flow, reference mass flow, Qm",
    "pressure": "line pressure, static pressure, test pressure, gas pressure, absolute pressure, "
    "abs pressure, press, press., p, pabs, p abs",
    "temperature": "line temperature, gas temperature, test temperature, temp, temp., gas temp, T",
    "density": "gas density, line density, rho, ρ",
    "reynolds": "reynolds number, reynolds no, reynolds no., Re, ReD, Re D, Re number",
    "k_factor": "kfactor, K, meter factor, meter k factor, pulse factor, calibration factor, MF",
    "error": "deviation, meter error, relative error, rel. error, error of indication, "
    "indication error, error of meter, as found error, as left error, dev, dev., err, E",
    "uncertainty": "expanded uncertainty, measurement uncertainty, U95, unc, unc.",
    "lab": "laboratory, lab name, facility, participant, institute",
    "point": "test point, flow point, point name, point no, point no., set point, setpoint",
    "duration": "run time, run duration, test time, test duration, measuring time",
    "liquid_flow": "liquid flow rate, liquid flowrate, water flow, water flow rate, QL, Q liquid",
    "gas_flow": "gas flow rate, gas flowrate, air flow, air flow rate, QG, Q gas",
    "differential_pressure": "dp, Δp, delta p, diff pressure, diff. pressure, pressure drop",
    "transit_time": "delay, time delay",
}
OTHER_NAMES = {name: others.split(", ") for name, others in _NAMES.items()}
USUAL_NAMES = [*_NAMES, *(n for others in OTHER_NAMES.values() for n in others if len(n) > 1)]
"""They tell the header from other rows. A single letter is as likely a unit."""
