"""Small networks for the OPF's tests, and pandapower's answers on them."""

import copy

import pandapower as pp

from evgrid.grid.nets.quiet import quiet_pandapower
from evgrid.opf.model import OpfModel
from evgrid.opf.net import with_limits


def solved(net, objective="auto", scale=1.0, **limits):
    model = OpfModel(with_limits(net, **limits), objective)
    return model.solve(scale * model.nameplate_kva)


def by_runopp(net, **options):
    net = copy.deepcopy(net)
    with quiet_pandapower():
        pp.runopp(net, numba=False, **options)
    return net


def chain(ohms=(1 + 1j, 1 + 1j), loads_mw=(1, 1), max_ka=1.0):
    """A 10 kV source and a bus behind each impedance, with loads at a power factor of 0.96."""
    net = pp.create_empty_network()
    pp.create_buses(net, len(ohms) + 1, 10)
    pp.create_ext_grid(net, 0)
    for bus, (ohm, load_mw) in enumerate(zip(ohms, loads_mw, strict=True), 1):
        pp.create_line_from_parameters(net, bus - 1, bus, 1, ohm.real, ohm.imag, 0, max_ka)
        pp.create_load(net, bus, load_mw, 0.3 * load_mw)
    return net


def everything():
    """A meshed net with every passive element and fixed injection that the OPF models."""
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in {3: 110, 5: 110, 8: 20, 9: 20, 10: 20, 11: 20, 12: 10, 13: 20, 14: 20}.items():
        pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 3, 1.02, va_degree=10)
    pp.create_line(net, 3, 5, 20, "149-AL1/24-ST1A 110.0", parallel=2)
    pp.create_line(net, 5, 3, 31, "149-AL1/24-ST1A 110.0")
    shifter = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 2, "tap_changer_type": "Ratio"}
    shifter |= {"tap_step_percent": 1.5, "tap_step_degree": 30, "shift_degree": 2}
    pp.create_transformer_from_parameters(net, 5, 8, 25, 112, 20.5, 0.4, 12, 20, 0.2, **shifter)
    pp.create_transformer3w(net, 5, 9, 12, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    cable = "NA2XS2Y 1x240 RM/25 12/20 kV"
    pp.create_line(net, 8, 9, 6, cable)
    pp.create_switch(net, 11, pp.create_line(net, 8, 11, 4, cable), "l", closed=False)
    pp.create_line(net, 8, 14, 4, cable, in_service=False)
    pp.create_switch(net, 9, 10, "b")
    pp.create_switch(net, 11, 13, "b", z_ohm=0.2, in_ka=0.5)
    pp.create_impedance(net, 10, 11, 0.01, 0.03, 10, rtf_pu=0.012)
    pp.create_shunt(net, 11, -1, 0.05)
    pp.create_ward(net, 13, 0.5, 0.1, 0.2, 0.1)
    pp.create_sgen(net, 10, 2, 0.2, scaling=0.5)
    pp.create_storage(net, 12, 0.4, 1)
    pp.create_motor(net, 12, 0.3, 0.9)
    pp.create_loads(net, [8, 11, 12, 13], [6, 3, 5, 1], [2, 1, 1, 0.3], scaling=0.9)
    pp.create_load(net, 9, 50, in_service=False)
    return net
