# CSP with a Tikhonov penalty (Lotte and Guan 2011).
name: regularised_csp
kind: csp
penalty: 0.1
