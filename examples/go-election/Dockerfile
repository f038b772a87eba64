# First run:  CGO_ENABLED=0 GOOS=linux go build
FROM scratch
COPY go-election /
USER 1000:1000
ENTRYPOINT ["/go-election"]
