import { ActivityPage } from "../activity/ActivityPage";
import { connected, nodes } from "../api/cluster";
import { keyRefusal } from "../api/http";
import { ChatPage } from "../chat/ChatPage";
import { ClusterPage } from "../cluster/ClusterPage";
import { ConnectPage } from "../connect/ConnectPage";
import { ModelsPage } from "../models/ModelsPage";
import { count } from "../widgets/format";
import { Icon, IconButton } from "../widgets/Icon";
import { KeyPrompt } from "./KeyPrompt";
import { notice } from "./notices";
import { page, pages } from "./route";
import { ThemeButton } from "./ThemeButton";

const views = {
  cluster: { title: "Cluster", View: ClusterPage },
  models: { title: "Models", View: ModelsPage },
  chat: { title: "Chat", View: ChatPage },
  activity: { title: "Activity", View: ActivityPage },
  connect: { title: "Connect", View: ConnectPage },
};

export function App() {
  if (keyRefusal.value !== undefined) {
    return <KeyPrompt />;
  }
  const { View } = views[page.value];
  return (
    <div class="shell">
      <header class="masthead">
        <a class="brand" href="#cluster">
          <img src="dashboard/icon.svg" alt="" width="26" height="26" />
          Caravan
        </a>
        <nav aria-label="Pages">
          {pages.map((name) => (
            <a key={name} href={`#${name}`} aria-current={page.value === name ? "page" : undefined}>
              <Icon name={name} />
              {views[name].title}
            </a>
          ))}
        </nav>
        <span class={`badge ${connected.value ? "good" : "bad"}`} role="status" id="connection">
          {connected.value ? count(nodes.value.length, "node") : "Reconnecting"}
        </span>
        <ThemeButton />
      </header>
      {notice.value !== undefined && (
        <div class="toast" role="alert">
          <span>{notice}</span>
          <IconButton icon="close" label="Dismiss" onClick={() => (notice.value = undefined)} />
        </div>
      )}
      <View />
    </div>
  );
}
