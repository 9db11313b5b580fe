# SOBI where there is EOG, removing as many sources as prove to be ocular.
name: auto
kind: auto
