# Each channel's log band powers, spectral entropy and Hjorth parameters. It needs the extra
# `features`.
defaults:
  - override /band@_global_.band: broad

steps:
  features:
    _target_: mne_features.feature_extraction.FeatureExtractor
    selected_funcs: [pow_freq_bands, spect_entropy, hjorth_mobility, hjorth_complexity]
    params:
      pow_freq_bands__freq_bands: [1, 4, 8, 13, 30, 40]
      pow_freq_bands__normalize: false
      pow_freq_bands__log: true
  scale: {_target_: sklearn.preprocessing.StandardScaler}
