"""Telling an operator, through one of Prefect's notification blocks."""

import os
import re
from typing import Any, cast

import httpx
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.exceptions import MissingContextError
from prefect.logging import get_logger, get_run_logger

from omicsmed._errors import InputError

VARIABLE = "OMICSMED_NOTIFY"
# Slack, Mattermost and their like read "text".
_PAYLOAD = {"text": "{{subject}}\n{{body}}", "subject": "{{subject}}", "body": "{{body}}"}


def configured_block() -> NotificationBlock | None:
    """Make a block for the webhook in OMICSMED_NOTIFY, or load the saved block that it names."""
    if not (target := os.environ.get(VARIABLE, "").strip()):
        return None
    if target.lower().startswith(("http://", "https://")):
        return CustomWebhookNotificationBlock(name="omicsmed", url=target, json_data=_PAYLOAD)
    if not re.fullmatch("[a-z0-9-]+/[a-z0-9-]+", target):
        raise InputError(
            f"{VARIABLE} must be a webhook's http(s) URL, or a notification block's type and "
            "name, such as slack-webhook/core."
        )
    try:
        block = Block.load(target, _sync=True)  # type: ignore[call-arg]
    except ValueError:
        block = None
    if not isinstance(block, NotificationBlock):
        raise InputError(
            f"The Prefect server has no notification block {target}. Save one under Blocks in its "
            f"UI, or correct {VARIABLE}."
        )
    return block


def notify(subject: str, body: str, block: NotificationBlock | None = None) -> None:
    """Send a message, which must hold no patient data. A failure to do so is only logged."""
    try:
        if block := block or configured_block():
            with block.raise_on_failure():
                # Prefect adds `_sync` to a block's coroutines, but not to their types.
                cast(Any, block).notify(body, f"omicsmed: {subject}", _sync=True)
    except Exception as error:
        # Most errors quote the webhook's address, which is a secret.
        reason = str(error) if isinstance(error, InputError) else type(error).__name__
        if isinstance(error, httpx.HTTPStatusError):
            reason = f"HTTP {error.response.status_code}"
        text = f"The notification ({VARIABLE}) was not sent: {reason}"
        try:
            get_run_logger().warning("%s", text)
        except MissingContextError:
            get_logger("omicsmed").warning("%s", text)
