# The papers' chain: common spatial patterns (CSP) on the selected electrodes, then log variance.
name: csp
kind: csp
