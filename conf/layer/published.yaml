defaults:
  - joint

update: published
