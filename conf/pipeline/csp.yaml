name: csp
kind: csp
