name: two-hosts-shop

include:
  - ../../shop.yaml
