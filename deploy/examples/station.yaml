# A QCoDeS Station file for qcodes.yaml and qblox.yaml. Each loads only the instruments it names.
# Give no gate an initial_value: it would jump there at every start.
instruments:
  dac:
    type: qcodes_contrib_drivers.drivers.QDevil.QDAC2.QDac2
    address: TCPIP::qdac.example::5025::SOCKET
  lockin1:
    type: qcodes.instrument_drivers.stanford_research.SR860
    address: TCPIP::lockin1.example::INSTR
  lockin2:
    type: qcodes.instrument_drivers.stanford_research.SR860
    address: TCPIP::lockin2.example::INSTR
  cluster:
    type: qblox_instruments.Cluster
    init: {identifier: cluster.example}
