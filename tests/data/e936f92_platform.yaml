eirp_dbm: 60.0
noise_dbm: -68.0
gain_db: -116.7794
xi: 0.954601
alpha: 0.04567155
beta: 11.1069
nu_squared: 113.2381
clusters:
- aod: [-167.58, 0.0]
  aoa: [-134.94, 0.0]
  gain_db: 0.0
  aod_spread: [1.19, 1.15]
  aoa_spread: [1.23, 1.15]
- aod: [142.93, 0.0]
  aoa: [-157.74, 0.0]
  gain_db: -5.18
  aod_spread: [1.53, 1.15]
  aoa_spread: [3.24, 1.15]
- aod: [156.22, 0.0]
  aoa: [-143.81, 0.0]
  gain_db: -5.61
  aod_spread: [2.02, 1.15]
  aoa_spread: [2.06, 1.15]
tx_array: {rows: 16, columns: 16, spacing: 0.5}
rx_array: {rows: 16, columns: 16, spacing: 0.5}
coherent: {relative_floor_db: -16.3, offset_db: -0.04}
fit:
  method: pairwise
  clusters: auto
  pairs: 3721
  explained_variance: 0.852
  neighbor_correlation: 0.507
  coherent_estimated: true
  intervals_95:
    gain_db: [-117.3997, -116.1591]
    xi: [0.9176629, 0.9915391]
    alpha: [-0.2050607, 0.2964038]
    beta: [4.76262, 17.45118]
    nu_squared: [40.0362, 186.44]
  warnings: ['an axis has a single angle, so the clusters were not searched along it', 'the sweep is a
      strip under a beamwidth wide in tx_el and rx_el, too thin to show all clusters: those beside it
      are missed or misplaced']
  source: f.h5
  backend: model
  simulated: true
  software: hil 0.1.0
model: paths
floor_db: -46.75
side_lobe_db: -40.2
