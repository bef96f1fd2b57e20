import pulumi
import pulumi_dockform as dockform

config = pulumi.Config()
version = config.get("version") or "17-alpine"
identifier = f"python-{pulumi.get_stack()}"
volume = f"{identifier}-db"

postgres = {
    "image": f"postgres:{version}",
    "restart": "unless-stopped",
    "environment": ["POSTGRES_PASSWORD"],
    "healthcheck": {"test": ["CMD", "pg_isready", "-U", "postgres"], "interval": "1s", "retries": 60},
    "ports": ["127.0.0.1::5432"],
    "volumes": ["data:/var/lib/postgresql/data"],
}

project = dockform.Dockform(
    "db",
    backend=config.get("backend"),
    manifest={
        "identifier": identifier,
        "contexts": {"default": {"volumes": {volume: {"consistency": "stop"}}}},
        "stacks": {
            "default/db": {
                "project": {"name": identifier},
                "step_timeout": "10m",
                "environment": {"inline": {"POSTGRES_PASSWORD": config.require_secret("password")}},
                "compose": {
                    "services": {"postgres": postgres},
                    "volumes": {"data": {"external": True, "name": volume}},
                },
            }
        },
    },
    # The stack waits for this, so a new version is deployed only after the old one's data is saved.
    volume_snapshots={"before-upgrade": {"volume": volume, "triggers": [version], "keep": 5}},
)

pulumi.export("port", project.ports["default/db/postgres:5432"])
pulumi.export("latest", project.snapshots["before-upgrade"].path)
