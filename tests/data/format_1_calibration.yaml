offset_db: 0.008
noise_dbm: -67.995
linearity_db: 0.008
carrier_hz: 28000000000.0
bandwidth_hz: 100000000.0
analyzer_path_loss_db: 0.0
simulated: true
created: '2026-12-20T06:06:15+00:00'
instruments: {tx_array: Anokiwave revision 0.0 serial 1 EMULATED, rx_array: Anokiwave revision 0.0 serial
    2 EMULATED, generator: 'Keysight Technologies,N5182B,EMULATED,hil', analyzer: 'Keysight Technologies,N9030B,EMULATED,hil',
  attenuator: 'Agilent Technologies,J7211A,EMULATED,hil', sensor: 'ROHDE&SCHWARZ,NRP40S,EMULATED,hil'}
steps:
- {attenuation_db: 0.0, true_dbm: -22.869, analyzer_dbm: -22.876, error_db: 0.0, from_sensor: true}
- {attenuation_db: 10.0, true_dbm: -32.877, analyzer_dbm: -32.876, error_db: 0.008, from_sensor: true}
- {attenuation_db: 20.0, true_dbm: -42.862, analyzer_dbm: -42.877, error_db: -0.007, from_sensor: true}
