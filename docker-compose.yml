services:
  service:
    build: .
    environment:
      DECONFOUND_DATABASE_URL: postgresql://deconfound@database/deconfound
      PGPASSWORD: ${POSTGRES_PASSWORD:?Put POSTGRES_PASSWORD in .env}
    ports:
      # Keys travel in the clear, so reach it from elsewhere through a TLS proxy.
      - "127.0.0.1:8000:8000"
    depends_on:
      database:
        condition: service_healthy
    stop_grace_period: 70s
    restart: unless-stopped

  database:
    image: postgres:15
    environment:
      POSTGRES_USER: deconfound
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Put POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=deconfound"]
      interval: 5s
      retries: 12
    restart: unless-stopped

volumes:
  database:
