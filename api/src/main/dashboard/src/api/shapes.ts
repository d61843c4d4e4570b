/** The control API's JSON, as far as the dashboard reads it. */

export interface Size {
  inBytes: number;
}

/** An object with one key, its tag. */
export type Union<T> = Record<string, T>;

export interface Shard {
  modelCard: { modelId: string };
  deviceRank: number;
  startLayer: number;
  endLayer: number;
  nLayers: number;
  heads?: number[];
  nHeads?: number;
}

export interface Instance {
  instanceId: string;
  shardAssignments: {
    modelId: string;
    runnerToShard: Record<string, Union<Shard>>;
    nodeToRunner: Record<string, string>;
  };
  options: { contextLength: number; draftModel: string };
  memoryByNode: Record<string, number>;
  cpuExpertsByNode: Record<string, { size: Size }>;
  waitingReason: string | null;
  warning: string | null;
}

export interface Link {
  roundTripMs: number;
  bytesPerSecond: number;
}

export interface Download {
  shardMetadata: Union<Shard>;
  downloadProgress?: { total: Size; downloaded: Size; speed: number; etaMs: number };
  errorMessage?: string;
}

export interface State {
  instances: Record<string, Union<Instance>>;
  runners: Record<string, Union<{ errorMessage?: string }>>;
  downloads: Record<string, Union<Download>[]>;
  topology: { connections: Record<string, Record<string, Link[]>> };
  nodeIdentities: Record<
    string,
    {
      friendlyName: string;
      chipId: string;
      device: string;
      addresses: string[];
      usableMemory: Size;

      refusedShardings: Record<string, string>;
      warnings: string[];
    }
  >;
  nodeSystem: Record<string, { cpuLoad: number; modelProblems: Record<string, string>; warnings: string[] }>;
  masterNodeId: string | null;
}

export interface Model {
  id: string;
  family: string;
  quantization: string;
  storage_size: Size;
  capabilities: string[];
}

export interface Watched {
  nodeId: string;
  state: State;
  models: Model[];
  tokensPerSecond: Record<string, number>;
}

export interface Preview {
  sharding: string;
  node_count: number;
  instance: Union<Instance> | null;
  error: string | null;
  predicted_prompt_tps?: number;
  suggested_draft_model: string | null;
  predicted_generation_tps?: number;
}

export function untag<T>(union: Union<T>): [string, T] {
  const [entry] = Object.entries(union);
  if (!entry) {
    throw new Error("The node sent an empty union.");
  }
  return entry;
}
