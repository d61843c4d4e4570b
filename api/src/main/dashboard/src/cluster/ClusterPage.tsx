import { instances, nodes, type NodeView } from "../api/cluster";
import { bytes, count } from "../widgets/format";
import { Meter } from "../widgets/Meter";
import { InstanceCard } from "./InstanceCard";
import { tintOf } from "./ShardBar";
import { Topology } from "./Topology";

function NodeCard({ node }: { node: NodeView }) {
  return (
    <article class={`card stack node ${tintOf(node.id)}`}>
      <div>
        <div class="row">
          <h3>{node.friendlyName}</h3>
          {node.master && <span class="badge">Master</span>}
        </div>
        <p class="muted small">{node.device.includes(node.chipId) ? node.device : `${node.chipId} · ${node.device}`}</p>
      </div>
      <Meter
        label="Memory"
        detail={`${bytes(node.taken)} of ${bytes(node.usableMemory.inBytes)}`}
        fraction={node.taken / node.usableMemory.inBytes}
      />
      <Meter label="Load" detail={`${Math.round(100 * node.load)}%`} fraction={node.load} />
      {node.problems.map((problem) => (
        <p key={problem} class="problem small">
          {problem}
        </p>
      ))}
    </article>
  );
}

export function ClusterPage() {
  const memory = nodes.value.reduce((sum, node) => sum + node.usableMemory.inBytes, 0);
  return (
    <main class="page">
      <header>
        <h1>Cluster</h1>
        <p class="muted">{`${count(nodes.value.length, "node")} with ${bytes(memory)} for models`}</p>
      </header>
      <section class="stack" aria-label="Nodes">
        <Topology />
        <div class="nodes">
          {nodes.value.map((node) => (
            <NodeCard key={node.id} node={node} />
          ))}
        </div>
      </section>
      <section class="stack">
        <h2>Running</h2>
        {instances.value.map((instance) => (
          <InstanceCard key={instance.instanceId} instance={instance} />
        ))}
        {instances.value.length === 0 && (
          <p class="card empty">
            Nothing is running. <a href="#models">Launch a model</a>
          </p>
        )}
      </section>
    </main>
  );
}
