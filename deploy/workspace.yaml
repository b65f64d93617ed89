load_from:
  - grpc_server:
      host: { env: SUBS_CODE_HOST }
      port: { env: SUBS_CODE_PORT }
      location_name: subs
