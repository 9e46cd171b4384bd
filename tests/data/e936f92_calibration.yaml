offset_db: -0.001
noise_dbm: -68.006
linearity_db: 0.024
carrier_hz: 28000000000.0
bandwidth_hz: 100000000.0
analyzer_path_loss_db: 0.0
simulated: true
created: '2026-12-21T07:15:25+00:00'
instruments: {tx_array: Anokiwave revision 0.0 serial 1 EMULATED, rx_array: Anokiwave revision 0.0 serial
    2 EMULATED, generator: 'Rohde&Schwarz,SMW200A,EMULATED,hil', analyzer: 'Rohde&Schwarz,FSW-43,EMULATED,hil',
  attenuator: 'Agilent Technologies,J7211A,EMULATED,hil', sensor: 'ROHDE&SCHWARZ,NRP40S,EMULATED,hil'}
steps:
- {attenuation_db: 0.0, true_dbm: -27.783, analyzer_dbm: -27.783, error_db: 0.0, from_sensor: true}
- {attenuation_db: 10.0, true_dbm: -37.784, analyzer_dbm: -37.783, error_db: 0.001, from_sensor: true}
- {attenuation_db: 20.0, true_dbm: -47.759, analyzer_dbm: -47.782, error_db: -0.024, from_sensor: true}
analyzer_frequency_hz: 28000000000.0
analyzer_attenuation_db: 10.0
