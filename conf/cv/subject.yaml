# Holds out whole people.
name: subject
kind: subject
