"""The client. Keyword arguments are the API's own fields and query parameters."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self, cast
from urllib.parse import quote

import httpx

from deconfound_client import types
from deconfound_client._transport import File, OnProgress, Transport

Json = dict[str, Any]


class Client:
    """Lost connections and passing faults are retried with backoff, and never store twice."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        key: str | None = None,
        *,
        retries: int = 6,
        timeout: float = 300.0,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        if not url.lower().startswith(("http://", "https://")):
            raise ValueError(f"The URL must start with http:// or https://, and {url!r} does not.")
        http = httpx.Client(
            base_url=f"{url.rstrip('/')}/v1",
            headers={"Authorization": f"Bearer {key.strip()}"} if key else None,
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            transport=transport,
        )
        self._api = Transport(http, retries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._api.http.close()

    def plan(self, *, budget: int, **fields: Any) -> types.Plan:
        """Plan without storing anything."""
        return cast(types.Plan, self._api.call("POST", "/plans", {"budget": budget, **fields}))

    def estimate(self, **fields: Any) -> types.Estimate:
        """Estimate from `counts` and `revealed`, without storing anything."""
        return cast(types.Estimate, self._api.call("POST", "/estimates", fields))

    def simulate(self, *, budgets: Iterable[int], **fields: Any) -> Json:
        """Error against budget, for each policy."""
        body = {"budgets": list(budgets), **fields}
        return cast(Json, self._api.call("POST", "/simulations", body))

    def create_study(self, name: str, *, budget: int, **fields: Any) -> "Study":
        body = {"name": name, "budget": budget, **fields}
        return self.study(self._api.call("POST", "/studies", body)["id"])

    def import_study(self, export: Mapping[str, Any] | File) -> "Study":
        """From what `export` returned, or from the file that `export_to` wrote."""
        path = "/studies/import"
        if isinstance(export, Mapping):
            return self.study(self._api.call("POST", path, dict(export))["id"])
        return self.study(
            self._api.upload("POST", path, export, None, {}, "application/json")["id"]
        )

    def study(self, study_id: str) -> "Study":
        """A handle on a stored study. No request is made."""
        return Study(self._api, study_id)

    def studies(self, *, archived: bool = False) -> Iterator[Json]:
        """Every study's details, newest first."""
        return self._api.pages("/studies", archived=archived)

    def lab_work(self) -> Iterator[types.LabWork]:
        """The studies that wait for the lab, each with its open pick lists."""
        return self._api.pages("/pick-lists")


class Study:
    """Get one from `Client.create_study` or `Client.study`."""

    def __init__(self, api: Transport, study_id: str) -> None:
        self.id = study_id
        self._api, self._path = api, f"/studies/{quote(study_id, safe='')}"

    def __repr__(self) -> str:
        return f"Study({self.id!r})"

    def details(self) -> Json:
        return cast(Json, self._api.call("GET", self._path))

    def update(self, **changes: Any) -> Json:
        """Change settings such as budget, target, policy, hazards, measure, focus or archived."""
        return cast(Json, self._api.call("PATCH", self._path, changes))

    def delete(self) -> None:
        self._api.call("DELETE", self._path)

    def upload_roster(
        self, file: File, *, progress: OnProgress | None = None, **options: Any
    ) -> types.CohortReceipt:
        """`file` is a path, the bytes, or a pandas or polars frame.

        `progress` is called with the bytes sent and the total. Once testing has begun, give
        the reason as `amendment`.
        """
        receipt = self._api.upload("PUT", f"{self._path}/cohort", file, progress, options)
        return cast(types.CohortReceipt, receipt)

    def set_cohort(self, cohort: Mapping[str, Any], **options: Any) -> types.CohortReceipt:
        """Give the cohort as `{"samples": [...]}`, `{"counts": ...}` or `{"strata": [...]}`."""
        receipt = self._api.call("PUT", f"{self._path}/cohort", dict(cohort), **options)
        return cast(types.CohortReceipt, receipt)

    def roster_versions(self) -> list[types.RosterVersion]:
        """The roster as first given, and each amendment and withdrawal since."""
        answer = self._api.call("GET", f"{self._path}/cohort/versions")
        return cast(list[types.RosterVersion], answer["items"])

    def protocol(self) -> types.StudyProtocol:
        """The plan as it stood at the first wave, and each amendment of it or of the roster."""
        return cast(types.StudyProtocol, self._api.call("GET", f"{self._path}/protocol"))

    def withdraw(self, sample_ids: Iterable[str], *, reason: str) -> types.WithdrawalReceipt:
        """Erase people who have withdrawn consent. It cannot be undone."""
        # A lone id must not be taken for its characters, which may be other people's ids.
        ids = [sample_ids] if isinstance(sample_ids, str) else list(sample_ids)
        body = {"sample_ids": ids, "reason": reason}
        receipt = self._api.call("POST", f"{self._path}/withdrawals", body)
        return cast(types.WithdrawalReceipt, receipt)

    def mark_unavailable(self, sample_ids: Iterable[str], *, unavailable: bool = True) -> Json:
        body = {"sample_ids": list(sample_ids), "unavailable": unavailable}
        return cast(Json, self._api.call("POST", f"{self._path}/unavailable", body))

    def plan(self, *, predict: bool | None = None) -> types.Plan:
        """The plan for what is left of the budget."""
        return cast(types.Plan, self._api.call("GET", f"{self._path}/plan", predict=predict))

    def order_wave(self, size: int | None = None, **placed: Any) -> types.Wave:
        """Follow the policy for `size` tests, or place them by `allocation` or `strata`."""
        body = placed if size is None else {"size": size, **placed}
        return cast(types.Wave, self._api.call("POST", f"{self._path}/waves", body))

    def cancel_wave(self, number: int) -> types.Wave:
        return cast(types.Wave, self._api.call("POST", f"{self._path}/waves/{number}/cancel"))

    def waves(self) -> Iterator[types.Wave]:
        return self._api.pages(f"{self._path}/waves")

    def pick_lists(self) -> Iterator[types.PickListSummary]:
        """The waves, as a lab's key may see them."""
        return self._api.pages(f"{self._path}/pick-lists")

    def pick_list(self, number: int, *, outstanding: bool = False) -> list[str]:
        """A wave's sample ids."""
        picks = self._api.call("GET", f"{self._path}/pick-lists/{number}", outstanding=outstanding)
        return cast(list[str], picks["samples"])

    def report(self, results: Iterable[types.Result], **options: Any) -> types.Receipt:
        """Store a batch of results, whole or not at all."""
        receipt = self._api.call(
            "POST", f"{self._path}/results", {"results": list(results)}, **options
        )
        return cast(types.Receipt, receipt)

    def report_file(
        self, file: File, *, progress: OnProgress | None = None, **options: Any
    ) -> types.Receipt:
        """Store a lab's table, MAF, VCF or FHIR file, or a zip of them."""
        receipt = self._api.upload("POST", f"{self._path}/results/file", file, progress, options)
        return cast(types.Receipt, receipt)

    def results(self) -> Iterator[Json]:
        """The ledger, oldest first."""
        return self._api.pages(f"{self._path}/results", limit=1000)

    def estimate(
        self,
        *,
        estimator: str | None = None,
        adjustment: str | None = None,
        analysis: str | None = None,
    ) -> types.StudyEstimate:
        query = {"estimator": estimator, "adjustment": adjustment, "analysis": analysis}
        return cast(
            types.StudyEstimate, self._api.call("GET", f"{self._path}/estimate", None, **query)
        )

    def upload_analysis(
        self, name: str, file: File, *, progress: OnProgress | None = None, **options: Any
    ) -> types.CohortReceipt:
        """Ask a further question of the same results, with another roster for the same people."""
        receipt = self._api.upload("PUT", self._analysis(name), file, progress, options)
        return cast(types.CohortReceipt, receipt)

    def set_analysis(
        self, name: str, roster: Mapping[str, Any], **options: Any
    ) -> types.CohortReceipt:
        """The same, from `{"samples": [...]}` and perhaps `labels`."""
        receipt = self._api.call("PUT", self._analysis(name), dict(roster), **options)
        return cast(types.CohortReceipt, receipt)

    def analyses(self) -> list[Json]:
        return cast(list[Json], self._api.call("GET", f"{self._path}/analyses")["items"])

    def delete_analysis(self, name: str) -> None:
        self._api.call("DELETE", self._analysis(name))

    def _analysis(self, name: str) -> str:
        return f"{self._path}/analyses/{quote(name, safe='')}"

    def history(self) -> Iterator[types.HistoryPoint]:
        return self._api.pages(f"{self._path}/history")

    def export(self) -> Json:
        return cast(Json, self._api.call("GET", f"{self._path}/export"))

    def export_to(self, file: str | os.PathLike[str]) -> None:
        """Without holding it in memory. The file is replaced only once the export is whole."""
        self._api.download(f"{self._path}/export", file)

    def ledger_csv(self) -> str:
        return self._api.text(f"{self._path}/ledger.csv")

    def analysis_csv(self, *, analysis: str | None = None) -> str:
        """A row for each person, with their result and their chance of being drawn."""
        return self._api.text(f"{self._path}/analysis.csv", analysis=analysis)

    def analysis_r(self, *, analysis: str | None = None) -> str:
        """An R script that checks the estimate from `analysis_csv`, saved as analysis.csv."""
        return self._api.text(f"{self._path}/analysis.R", analysis=analysis)
