"""Runs lm-evaluation-harness on a small local task. Arguments: a node's address, the model, and a folder to work in."""

import json
import os
import pathlib
import sys

url, model, folder = sys.argv[1:]
os.environ.update(HF_HOME=folder, HF_HUB_OFFLINE="1", HF_DATASETS_OFFLINE="1", OPENAI_API_KEY="dummy")

import lm_eval  # noqa: E402
from lm_eval.tasks import TaskManager  # noqa: E402

# The last is labelled wrongly, so a score of 1 would be no proof.
questions = [
    {"text": "The capital of France is", "choices": ["a banana", "Paris"], "label": 1},
    {"text": "One, two, three,", "choices": ["four", "window"], "label": 0},
    {"text": "The cat sat on the", "choices": ["because of the", "mat"], "label": 1},
    {"text": "Water freezes and turns into", "choices": ["ice", "Tuesday"], "label": 1},
]
data = pathlib.Path(folder, "questions.jsonl")
data.write_text("\n".join(map(json.dumps, questions)))
task = {
    "task": "caravan",
    "dataset_path": "json",
    "dataset_kwargs": {"data_files": {"test": str(data)}},
    "test_split": "test",
    "output_type": "multiple_choice",
    "doc_to_text": "text",
    "doc_to_choice": "choices",
    "doc_to_target": "label",
    "metric_list": [{"metric": "acc"}],
}
results = lm_eval.simple_evaluate(
    model="local-completions",
    model_args={"model": model, "base_url": url + "/v1/completions", "tokenizer_backend": "remote", "batch_size": 4},
    tasks=[task],
    task_manager=TaskManager(include_defaults=False),
    bootstrap_iters=0,
)
assert results["results"]["caravan"]["acc,none"] == 0.75, results["results"]
print("ok")
