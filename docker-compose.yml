services:
  smilecal:
    build: .
    image: smilecal
    ports:
      - "127.0.0.1:8000:8000"
    init: true
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
