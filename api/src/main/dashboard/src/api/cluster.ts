import { computed, signal } from "@preact/signals";
import { keyRefusal, stream } from "./http";
import { untag, type Instance, type Watched } from "./shapes";

const RETRY_MS = 1000;

export const watched = signal<Watched | undefined>(undefined);
export const connected = signal(false);

/** Follows the state that the node pushes, for as long as the page is open. */
export async function followCluster(): Promise<never> {
  for (;;) {
    if (keyRefusal.value === undefined) {
      const onData = (data: string) => {
        watched.value = JSON.parse(data) as Watched;
        connected.value = true;
      };
      await stream("watch", {}, { onData }).catch(() => undefined);
      connected.value = false;
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

export function nameOf(node: string): string {
  return watched.value?.state.nodeIdentities[node]?.friendlyName ?? "A node that has left";
}

/** What each node holds of an instance, in rank order. */
export function partsOf({
  shardAssignments: { nodeToRunner, runnerToShard },
  memoryByNode,
  cpuExpertsByNode,
}: Instance) {
  return Object.entries(nodeToRunner).map(([node, runner]) => {
    const [, shard] = untag(runnerToShard[runner] ?? {});
    const [phase, { errorMessage }] = untag(watched.value?.state.runners[runner] ?? { RunnerIdle: {} });
    const [start = 0, end = 0] = shard.heads ?? [shard.startLayer, shard.endLayer];
    return {
      node,
      holds: `${shard.heads ? "Heads" : "Layers"} ${start}–${end - 1}${node in cpuExpertsByNode ? ", experts on the CPU" : ""}`,
      share: (end - start) / (shard.nHeads ?? shard.nLayers),
      memory: memoryByNode[node] ?? 0,
      phase: phase.replace("Runner", "").replace("WarmingUp", "Warming up"),
      error: errorMessage,
    };
  });
}

export const instances = computed(() =>
  Object.values(watched.value?.state.instances ?? {}).map((union) => {
    const [, instance] = untag(union);
    const parts = partsOf(instance);
    return {
      ...instance,
      model: instance.shardAssignments.modelId,
      parts,
      ready: parts.length > 0 && parts.every(({ phase }) => phase === "Ready"),
      rate: watched.value?.tokensPerSecond[instance.instanceId] ?? 0,
    };
  }),
);

export type InstanceView = (typeof instances.value)[number];

export const nodes = computed(() =>
  Object.entries(watched.value?.state.nodeIdentities ?? {})
    .map(([id, identity]) => ({
      id,
      ...identity,
      master: id === watched.value?.state.masterNodeId,
      load: watched.value?.state.nodeSystem[id]?.cpuLoad ?? 0,
      problems: [
        ...Object.values(identity.refusedShardings),
        ...identity.warnings,
        ...(watched.value?.state.nodeSystem[id]?.warnings ?? []),
      ],
      taken: instances.value.reduce((sum, { memoryByNode }) => sum + (memoryByNode[id] ?? 0), 0),
    }))
    .sort((a, b) => a.friendlyName.localeCompare(b.friendlyName)),
);

export type NodeView = (typeof nodes.value)[number];

export const freeMemory = computed(() => nodes.value.map((node) => node.usableMemory.inBytes - node.taken));

export const models = computed(() =>
  (watched.value?.models ?? []).filter(({ capabilities }) => !capabilities.includes("adapter")),
);

/** Those that are running come first. */
export const chatModels = computed(() => {
  const text = models.value.filter(({ capabilities }) => capabilities.includes("text")).map(({ id }) => id);
  return [...new Set([...instances.value.map(({ model }) => model).filter((id) => text.includes(id)), ...text])];
});
